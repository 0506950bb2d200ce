package gateway

func (g *gateway) previews() feature { return feature{} }
