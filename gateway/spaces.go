package gateway

func (g *gateway) spaces() feature { return feature{} }
