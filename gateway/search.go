package gateway

func (g *gateway) search() feature { return feature{} }
