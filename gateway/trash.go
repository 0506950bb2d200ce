package gateway

func (g *gateway) trash() feature { return feature{} }
